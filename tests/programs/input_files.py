"""Small input files of MARK and MSSRVRCV, and a writer of MARK's for any model."""

import numpy as np

from pymark.design.cells import row_axes
from pymark.io.inp.inp_counts import count_statements

CJS = """proc title two sexes;
proc chmatrix occasions=3 groups=2 etype=Live icovar=1 ICMeans NoHist hist=300;
time interval 1 2;
icovariates mass;
glabel(1)=female; glabel(2)=male;
111 12 9 1.5;
110 7 11 -0.5; /* a comment; with 'quotes' */
101 4 3 0.2;
100 15 20 -1;
011 8 6 0.7;
010 9 12 0.1;
proc estimate link=Logit varest=2ndPart;
model={Phi(sex; mass) p(.)};
group=1 Phi rows=2 cols=2 Triang Constant=1;
group=2 Phi rows=2 cols=2 Triang;
2 2;
2;
group=1 p rows=2 cols=2 Triang Time=3;
group=2 p rows=2 cols=2 Triang Time=3;
design matrix constraints=4 covariates=3;
1 0 0;
1 1 0;
0 0 1;
0 0 1;
blabel(1)=Phi; blabel(2)=male; blabel(3)=p;
proc stop;
"""

STATES = """proc chmatrix occasions=2 groups=1 etype=Multistrata strata=3;
strata=A B C;
AA 30; AB 10; AC 5;
BB 20; BA 4; BC 6; CC 10; CA 3; CB 2;
proc estimate link=Parm-Specific;
fixed=1; parm(1)=1;
group=1 S A:a rows=1 cols=1 Triang; 1; group=1 S B:b rows=1 cols=1 Triang; 1;
group=1 S C:c rows=1 cols=1 Triang; 1; group=1 p A:a rows=1 cols=1 Triang; 1;
group=1 p B:b rows=1 cols=1 Triang; 1; group=1 p C:c rows=1 cols=1 Triang; 1;
group=1 Psi A to B rows=1 cols=1 Triang; 2; group=1 Psi A to C rows=1 cols=1 Triang; 3;
group=1 Psi B to A rows=1 cols=1 Triang; 4; group=1 Psi B to C rows=1 cols=1 Triang; 5;
group=1 Psi C to A rows=1 cols=1 Triang; 6; group=1 Psi C to B rows=1 cols=1 Triang; 7;
design matrix constraints=7 covariates=6;
0 0 0 0 0 0; 1 0 0 0 0 0; 0 1 0 0 0 0; 0 0 1 0 0 0; 0 0 0 1 0 0; 0 0 0 0 1 0; 0 0 0 0 0 1;
links=7; Logit;
mlogit(1); mlogit(1);
mlogit(2); mlogit(2); mlogit(3); mlogit(3);
"""

# The expected counts of S = 0.6, p = 0.5, f = (0.1, 0.2) and Tau = (0.25, 0.75).
MSSRVRCV = """proc title 'one state; two strata';
proc model npar=9 addcell nyrs=2 nstrat=1 nrstrat=2 ngrps=1;
REM LIVE RECAPS YEAR (1);
cohort=1000;300;;
REM DEAD RECOVERIES;
cohort=700;25;;150;;7.5;;45;;
cohort=500;12.5;;75;;
PROC ESTIMATE NOVAR maxfn=32001 NSIG=6 NAME=MOD1;
PIM;
PHI-A; 1;
P-A; 2;
F-1; 3 3; 3;
F-2; 4 4; 4;
TAU-A1; -2 -2; -2;
TAU-A2; -3 -3; -3;
DESIGN MATRIX IDENTITY ROWS=4 COLS=4;
INITIAL;
.5 .5
 .1 .1;
FIXED; .25 -9; PROC STOP;
"""

HISTORIES = """A00 a 1 2 1
A00 a      14
AB0 a      -2
AA0 b 2 1 2
B0A b      3
0BB a 3 2 4
"""


def mark_text(model):
    """The MARK input file of a `PimModel` without individual covariates."""
    data, matrix = model.data, model.design_matrix
    kind, study = data.model, data.study
    gaps, codes = (
        data.arguments["time_intervals"],
        study.codes if data.arguments["events"] else study.states,
    )
    lines = [
        f"proc chmatrix occasions={sum(study.sessions)} groups={data.n_groups} "
        f"etype={(kind.etype or kind.name).upper()} mixtures={data.arguments['mixtures'] or 1}",
        *([] if gaps is None else ["time interval " + _words(gaps)]),
        *([f"strata={_words(codes)}"] if "strata_labels" in kind.history.arguments else []),
        *_records(data),
        *(line.rstrip(";") for line in _of_groups(data)),
        "proc estimate link=Parm-Specific",
    ]
    links = list(matrix.index.get_level_values("link"))
    for name, table in model.pims().items():
        lines += _pims(name, table, row_axes(model._statement.design.blocks[name].cells.grid))
    for name, index in model._statement.design.pims.items():
        axis = next(each.sums_over for each in kind.parameters if each.name == name)
        if axis is not None:
            for members in np.moveaxis(index, axis + 2, -1).reshape(-1, index.shape[axis + 2]):
                for real in members[members >= 0]:
                    if links[real].startswith("mlogit"):
                        links[real] = f"mlogit({members.max()})"
    lines.append(f"design matrix constraints={len(matrix)} covariates={matrix.shape[1]}")
    lines += [*map(_words, matrix.to_numpy()), f"links={len(links)}", *links, "proc stop"]
    return ";\n".join(lines) + ";\n"


def _words(values):
    return " ".join(map(str, values))


def _of_groups(data):
    counts = data.model.history.counts_of(data.histories, data.study)
    return count_statements(counts, data.arguments["areas"], data.study.group_labels)


def _records(data):
    histories = data.histories
    freq = np.where(histories.lost, -histories.freq, histories.freq)
    for group in range(data.n_groups):
        own = histories.group == group
        if "nocc" in data.model.history.arguments:
            yield f"Nest Survival Group = {group + 1}"
            visits = data.frame.loc[own, list(data.model.history.columns)].to_numpy()
            yield from map(_words, np.column_stack([visits, freq[own]]))
        else:
            fields = data.frame.loc[own, list(data.model.history.columns)].to_numpy()
            for record, count in zip(fields, freq[own], strict=True):
                yield _words([*record, *(count * (np.arange(data.n_groups) == group))])


def _pims(name, table, rows_by):
    name = name.replace("DoublePrime", "''").replace("Prime", "'")
    levels = table.index.to_frame(index=False)
    keys = [key for key in levels if key not in rows_by]
    for _, own in levels.groupby(keys, sort=False):
        first, title = own.iloc[0], name
        if "event" in keys:  # whose chance it is, given the other
            pair = first["stratum"], first["event"]
            title += " " + "|".join(pair if name == "pi" else pair[::-1])
        elif "stratum" in keys:
            title += f" {first['stratum']}"
            title += f" to {first['tostratum']}" if "tostratum" in keys else ":Stratum"
        if "session" in keys:
            title += f" Session {list(levels['session'].unique()).index(first['session']) + 1}"
        group = list(levels["group"].unique()).index(first["group"]) + 1
        rows = [table.iloc[row].dropna() for row in own.index]
        shape = "Triang" if "cohort" in levels else "Square"
        yield f"group={group} {title} rows={len(rows)} cols={len(rows[0])} {shape}"
        yield from map(_words, rows)
