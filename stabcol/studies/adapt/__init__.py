"""`mesh.adapt`: new meshes until the first eigenvalue meets a tolerance (docs/adaptation.md)."""
