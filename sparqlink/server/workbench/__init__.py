"""The routes that the workbench's pages call. They are no part of the public interface."""
