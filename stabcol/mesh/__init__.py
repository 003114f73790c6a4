"""Reading, checking, cutting, refining and moving meshes. Serial; knows nothing of flow."""
