"""The SPARQL endpoint, the routes for jobs, and the workbench. docs/server.md describes them."""
