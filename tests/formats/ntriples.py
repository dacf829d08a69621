from sparqlink.formats.loading import read_source


def as_ntriples(path, **options):
    """A file as a job reads its inputs, and the report on it."""
    with read_source(path, "urn:t", **options) as content:
        return b"".join(content.ntriples()), content.report
