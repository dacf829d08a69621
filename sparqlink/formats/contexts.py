"""The remote contexts of a JSON-LD document, put in its text so that nothing is fetched."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparqlink.formats.decoding import read_text
from sparqlink.formats.notes import Notes

_CONTEXT = re.compile(r'"@context"\s*:\s*')
_SCHEMA_ORG = re.compile(r"(?i)(https?)://(?:www\.)?schema\.org(?:[/#]*|/docs/jsonldcontext\.json(?:ld)?)")
_SCHEMA_ORG_LINKS = ("url", "sameAs", "image", "logo", "license", "contentUrl", "thumbnailUrl", "mainEntityOfPage")


def with_local_contexts(text: str, files: Mapping[str, str], folder: Path, notes: Notes) -> str:
    """`files` gives a path for each context's address, in `folder` or else the working directory. Lines stay put."""
    contexts, decoder = _Contexts(files, folder, notes), json.JSONDecoder()
    parts, done = [], 0
    for found in _CONTEXT.finditer(text):
        if found.start() < done:
            continue
        try:
            context, end = decoder.raw_decode(text, found.end())
        except ValueError:  # the parser will name the mistake
            break
        written, local = text[found.end() : end], contexts.resolve(context, ())
        parts += [
            text[done : found.end()],
            written if local == context else json.dumps(local) + "\n" * written.count("\n"),
        ]
        done = end
    return "".join([*parts, text[done:]])


class _Contexts:
    def __init__(self, files: Mapping[str, str], folder: Path, notes: Notes) -> None:
        self._files = {address.rstrip("/"): path for address, path in files.items()}
        self._folder, self._notes = folder, notes
        self._read: dict[str, Any] = {}

    def resolve(self, context: Any, within: tuple[str, ...]) -> Any:
        match context:
            case str() if context in within:
                raise self._notes.error(f"the JSON-LD context {context} includes itself")
            case str():
                if context not in self._read:
                    self._read[context] = self.resolve(self._document(context), (*within, context))
                return self._read[context]
            case list():
                parts = [self.resolve(part, within) for part in context]
                return [each for part in parts for each in (part if isinstance(part, list) else [part])]
            case {"@import": str(address), **own} if isinstance(imported := self.resolve(address, within), dict):
                return imported | self.resolve(own, within)
            case dict():
                scoped = {
                    term: definition | {"@context": self.resolve(definition["@context"], within)}
                    for term, definition in context.items()
                    if isinstance(definition, dict) and "@context" in definition
                }
                return context | scoped
        return context

    def _document(self, address: str) -> Any:
        if name := self._files.get(address.rstrip("/")):
            path = self._folder / name if (self._folder / name).exists() else Path(name)
            try:
                return json.loads(read_text(path))["@context"]
            except (ValueError, KeyError, TypeError, RecursionError) as error:
                cause = f" ({error})" if isinstance(error, ValueError) else ""
                raise self._notes.error(
                    f'its context {path} is not a JSON object with the key "@context"{cause}'
                ) from None
        if schema_org := _SCHEMA_ORG.fullmatch(address):
            vocabulary = f"{schema_org[1].lower()}://schema.org/"
            self._notes.add(f"read the terms of the context {address} as those of <{vocabulary}>, without fetching it")
            links = {name: {"@id": vocabulary + name, "@type": "@id"} for name in _SCHEMA_ORG_LINKS}
            return {"@vocab": vocabulary, "schema": vocabulary, "id": "@id", "type": "@type"} | links
        mend = f"save it and name the file with the option contexts (--context {address}=FILE), or put it in the file"
        raise self._notes.error(f"its JSON-LD context {address} is another document, which is never fetched: {mend}")
