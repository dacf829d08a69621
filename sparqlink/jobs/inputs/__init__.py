"""Input graphs: what a job declares, and how a graph is kept in step with its files, frames and endpoints."""
