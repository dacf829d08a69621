"""What a server's failure says: its reason in one line, and whether asking again could help."""

import html
import re

_LONGEST = 300
_MARKUP = re.compile(r"<(style|script|head)\b.*?(?:</\1>|\Z)|<[^<>]*>", re.DOTALL | re.IGNORECASE)
_ECHO = re.compile(r"SPARQL-QUERY: queryStr=|SPARQL query:.*|^[ \t]+at [\w.$/]+\(.*?$", re.DOTALL | re.MULTILINE)
_SENTENCE_END = re.compile(r"(?<=[.!?]) ")
_TOO_SLOW = re.compile(
    r"(?<!connect )(?<!connection )(?:time[- ]?out|timed out)|time limit|took too long|execution time|QueryInterrupted",
    re.IGNORECASE,
)
_TRACE = re.compile(rb"\b[\w.]{0,80}(?:Timeout|QueryInterrupted)Exception\b|Query cancelled due to timeout")
_QLEVER = re.compile(rb"!!!!>># (?=An error has occurred)(?:.*?The error message was:)?(.*)", re.DOTALL)
_LASTING = re.compile(r"Virtuoso (?!40001|08)\w{5} Error")
"""Virtuoso sends every SQL error with status 500. Only a deadlock or a lost connection passes."""
ABOUT_THE_AGENT = re.compile(r"user[- ]?agent|robot policy", re.IGNORECASE)


def reason_in(body: bytes, query: str, *, is_page: bool) -> str:
    """The text of an error's body, without markup, stack frames, or the query that many servers repeat."""
    text = body[:100_000].decode(errors="replace").replace(query, "")
    text = html.unescape(_MARKUP.sub(" ", text)) if is_page else _ECHO.sub("", text)
    text = "".join(filter(str.isprintable, " ".join(text.split())))
    if len(text) > _LONGEST:
        telling = [each for each in _SENTENCE_END.split(text) if ABOUT_THE_AGENT.search(each) or says_too_slow(each)]
        text = " ".join(telling) or text
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."


def says_too_slow(reason: str) -> bool:
    return bool(_TOO_SLOW.search(reason))


def says_it_will_last(reason: str) -> bool:
    return bool(_LASTING.match(reason))


def error_at_end(body: bytes) -> str | None:
    """Find what a server that failed after sending status 200 put in place of the remaining rows."""
    if found := _QLEVER.search(body[-100_000:]):
        return reason_in(found[1], "", is_page=False)
    found = _TRACE.search(body[-100_000:])
    return found[0].decode() if found else None
