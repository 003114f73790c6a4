// A box of volume 0.995: hexahedra and prisms below, then pyramids and tetrahedra.
Point(1) = {0, 0, 0}; Point(2) = {1, 0.1, 0}; Point(3) = {1.1, 1, 0}; Point(4) = {0, 1, 0};
Point(5) = {0.5, 0.05, 0}; Point(6) = {0.6, 1, 0};
Line(1) = {1, 5}; Line(2) = {5, 6}; Line(3) = {6, 4}; Line(4) = {4, 1};
Line(5) = {5, 2}; Line(6) = {2, 3}; Line(7) = {3, 6};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Curve Loop(2) = {5, 6, 7, -2}; Plane Surface(2) = {2};
Transfinite Curve{1:4} = 3; Transfinite Surface{1}; Recombine Surface{1};
a[] = Extrude {0, 0, 0.4} {Surface{1, 2}; Layers{1}; Recombine;};
Extrude {0, 0, 0.6} {Surface{a[0], a[6]};}
Physical Volume("fluid", 1) = Volume{:}; Physical Surface("floor", 7) = {1, 2};
Physical Surface("rest", 8) = CombinedBoundary{Volume{:};}; Physical Surface(8) -= {1, 2};
Mesh.MeshSizeMax = 0.7;
