// Half a body of width 1 in boxes [-L, 2 L] x [0, L], with L = 5, 10, 20, ... Ring n lies between
// box n - 1 and box n. Keeping fewer rings gives a smaller domain with the very same cells.
SetFactory("OpenCASCADE");
DefineConstant[size = 1, square = 0, rings = 6];
For n In {0:rings - 1}
  L = 5 * 2^n;
  Rectangle(n + 1) = {-L, 0, 0, 3 * L, L};
EndFor
If (square)
  Rectangle(99) = {-0.5, -0.5, 0, 1, 1};
Else
  Disk(99) = {0, 0, 0, 0.5};
EndIf
For n In {rings - 1:1:-1}
  BooleanDifference(100 + n) = {Surface{n + 1}; Delete;}{Surface{n};};
EndFor
BooleanDifference(100) = {Surface{1}; Delete;}{Surface{99}; Delete;};
BooleanFragments{Surface{100:99 + rings}; Delete;}{}
For n In {0:rings - 1}
  Physical Surface(Sprintf("ring%g", n)) = {100 + n};
EndFor

Field[1] = MathEval;
Field[1].F = Sprintf("%g * Min(0.05 + 0.25 * Abs(Sqrt(x^2 + y^2) - 0.5), 0.1 + 0.03 * Abs(x) + 0.3 * Max(0, -x) + 0.35 * Max(0, y - 0.8 - 0.03 * Abs(x)))", size);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Mesh.ElementOrder = 2;
