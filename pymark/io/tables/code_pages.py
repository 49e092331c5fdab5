"""Guess the code page of text that is not Unicode.

Data files are nearly all digits, with a few accented names. That is too little for statistical
detectors, which take French in Mac Roman for Baltic or Arabic, so the usual pages are told apart
by spelling here, and only the rest is left to charset-normalizer.
"""

import re

# The second byte of an East Asian character may be ASCII punctuation.
_WORD = re.compile(rb"(?:[\x80-\xff][\x40-\x7e]?|[A-Za-z])+")
_ESCAPED_BYTES = re.compile("[\udc80-\udcff]+")
_WESTERN = "àáâãäåæçèéêëíîïñòóôõöøùúûüßœ"
_CENTRAL = "áäâăąćčçďéěęíîłľńňóôöőŕřśšşťţúůüűýźżž"
# In order of preference, each with the letters that its users write.
_LATIN_PAGES = {"cp1252": _WESTERN, "mac_roman": _WESTERN, "cp1250": _CENTRAL, "cp850": _WESTERN}
_SYMBOLS = "°µ±²³€–—’‘“”«»\xa0"
# Each page, the part of it that everyday text keeps to, and the words of its script.
_SCRIPTS = (
    ("cp1251", "cp1251", re.compile("[А-ЯЁ]?[а-яё]+|[А-ЯЁ]+")),
    ("cp949", "euc_kr", re.compile("[ -~가-힣]+")),
    ("gbk", "gb2312", re.compile("[ -~一-鿿]+")),
    ("cp932", "shift_jis", re.compile("[ -~ぁ-ヿ一-鿿]+")),
)
_OTHER_PAGES = ["cp932", "cp949", "gbk", "big5", "cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
_SAMPLE_WORDS = 500


def decode_legacy(data: bytes) -> tuple[str, str, str]:
    """The text, the name of the code page chosen, and a word that depends on the choice."""
    words = _foreign_words(data)
    legacy = [word for word in words if not _decodes(word, "utf-8")] or words
    if len(legacy) <= len(words) / 2:
        text = _ESCAPED_BYTES.sub(_as_cp1252, data.decode("utf-8", "surrogateescape"))
        return text, "a mix of UTF-8 and cp1252", legacy[0].decode("cp1252", "replace")[:40]
    page = next(page for page in [*_likely_pages(words), "latin-1"] if _decodes(data, page))
    return data.decode(page), page, legacy[0].decode(page, "replace")[:40]


def _foreign_words(data: bytes) -> list[bytes]:
    words: dict[bytes, None] = {}
    for line in data.splitlines():
        if not line.isascii():
            words.update((word, None) for word in _WORD.findall(line) if not word.isascii())
            if len(words) >= _SAMPLE_WORDS:
                break
    return list(words)[:_SAMPLE_WORDS]


def _likely_pages(words: list[bytes]) -> list[str]:
    latin = sorted(_LATIN_PAGES, key=lambda page: -_spelling_score(words, page))
    letters = b"".join(words)
    high = sum(byte > 127 for byte in letters)
    if high <= len(letters) / 2 or high <= len(words):
        return latin
    for page, everyday, spelling in _SCRIPTS:
        if all(spelling.fullmatch(word.decode(everyday, "replace")) for word in words):
            return [page, *latin]
    from charset_normalizer import from_bytes

    matches = from_bytes(b" ".join(words), cp_isolation=_OTHER_PAGES)
    return [*(match.encoding for match in matches), *latin]


def _spelling_score(words: list[bytes], page: str) -> float:
    """How well the words are spelt in a code page: usual letters, and no capital mid-word."""
    score = 0.0
    for word in words:
        text = word.decode(page, "replace")
        lower_case = any(map(str.islower, text))
        for before, letter in zip(" " + text, text, strict=False):
            if letter.lower() in _LATIN_PAGES[page]:
                score += 0 if letter.isupper() and before.isalpha() and lower_case else 1
            elif letter in _SYMBOLS:
                score += 0.5 if before.isalpha() else 1
    return score


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _as_cp1252(found: re.Match[str]) -> str:
    return found.group().encode("utf-8", "surrogateescape").decode("cp1252", "replace")
