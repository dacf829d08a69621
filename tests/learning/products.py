import random

import pandas as pd

from sparqlink import LinkStore


def namesakes(count=200):
    """Each product has one namesake, which is the same product only if it has the same size: the odd ones."""
    rng = random.Random(0)
    names = ["".join(rng.choices("abcdefghijklmnop", k=12)) for _ in range(count)]
    sizes = [rng.choice(["small", "medium", "large", "huge"]) for _ in names]
    others = [size if at % 2 else {"small": "huge"}.get(size, "small") for at, size in enumerate(sizes)]
    store = LinkStore()
    for graph, column in (("urn:a", sizes), ("urn:b", others)):
        store.load(pd.DataFrame({"id": range(count), "name": names, "size": column}), graph)
    return store, [(str(at), str(at)) for at in range(1, count, 2)]
