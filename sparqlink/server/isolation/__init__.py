"""Users' queries run in processes of their own, because Oxigraph can neither be cancelled nor held to a memory limit.

Such a process reads a checkpoint of the store, and never writes. It is killed when its request passes a limit or is
cancelled, and if it crashes, only that request fails. Lookups are bounded by their form, and stay in the server.
"""
