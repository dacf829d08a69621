"""What lies in a store's directory: Oxigraph's files, the log of what has changed, and the columns kept from it."""
