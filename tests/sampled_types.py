"""The types that the ordinary tests fit. Each costs a compilation, and the others are products of
the same parts; `--all-cases` takes them all."""

SAMPLE = {
    *("CJS", "CJSRandom", "FullHet", "RDHuggins", "Burnham", "PMDead", "Barker", "Multistrata"),
    *("MSRecovery", "HidMarkov", "MSJollySeber", "CRDMSOHug", "RDMSMisClass", "POPAN", "Pradsen"),
    *("LinkBarker", "RDPdfClosed", "Nest", "RDOccupPE", "OccupRPoisson", "2SpecConOccup"),
    *("LogitNormalMR", "PoissonMR", "Densitypc"),
}
