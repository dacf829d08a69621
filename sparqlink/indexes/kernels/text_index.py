"""What the indexes of texts by their characters share: candidates are proposed, and then verified."""

from abc import abstractmethod
from collections.abc import Callable

from sparqlink.indexes.index import Indexing
from sparqlink.indexes.kernels.compiled import CompiledIndex, Reader
from sparqlink.indexes.kernels.texts import Texts, encode, learn_alphabet, pack
from sparqlink.indexes.kernels.workspace import Search, Workspace
from sparqlink.measures import Values
from sparqlink.measures.arrays import Positions

Verify = Callable[[Workspace, int], int]
"""Of so many candidates, keeps those that may meet the threshold, with their values. Returns their number."""


class TextIndex(CompiledIndex):
    def __init__(self, indexing: Indexing, *, signatures: bool = True) -> None:
        super().__init__(indexing)
        alphabet = learn_alphabet(self.values, signatures)
        encoded = encode(self.values, alphabet)  # mostly holds the GIL, so the awaited values start only after it
        self._read = Reader(lambda values: pack(encode(values, alphabet), alphabet), indexing.awaited)
        self.texts = pack(encoded, alphabet)
        self.rows = self.texts.rows

    @abstractmethod
    def proposer(self, probes: Texts) -> Search:
        """A search that leaves candidates in the workspace, each once."""

    @abstractmethod
    def verifier(self, values: Values, probes: Texts) -> Verify:
        """For these values, packed as `probes`."""

    def arrange(self, values: Values) -> tuple[Positions, Search]:
        probes = self.texts if values is self.values else self._read(values)
        propose, verify = self.proposer(probes), self.verifier(values, probes)

        def search(start: int, stop: int, work: Workspace) -> tuple[int, int]:
            reached, count = propose(start, stop, work)
            return reached, verify(work, count)

        return probes.rows, search
