"""Users' queries and files are read in processes of their own, since Oxigraph can neither be cancelled nor limited.

Such a process has a replica of the store, and never writes the store itself. It is killed when its request passes a
limit or is cancelled, and if it crashes, only that request fails.
"""
