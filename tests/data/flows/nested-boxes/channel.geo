// Half a cylinder of diameter 1 in half a channel of height 2, from x = -4 to 12. Piece n lies
// between x = n/2 and (n + 1)/2, so keeping fewer gives a shorter channel with the very same cells.
SetFactory("OpenCASCADE");
DefineConstant[size = 0.2];
Rectangle(1) = {-1, 0, 0, 2, 1};
Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
For n In {-8:23}
  If (n < -2 || n > 1)
    Rectangle(100 + n) = {n / 2, 0, 0, 0.5, 1};
  EndIf
EndFor
BooleanFragments{Surface{:}; Delete;}{}
Physical Surface("middle") = {3};
For n In {-8:23}
  If (n < -2 || n > 1)
    Physical Surface(Sprintf("piece%g", n)) = {100 + n};
  EndIf
EndFor

Field[1] = MathEval;
Field[1].F = Sprintf("%g * Min(1, 0.4 + 0.4 * Abs(Sqrt(x^2 + y^2) - 0.5))", size);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Mesh.ElementOrder = 2;
