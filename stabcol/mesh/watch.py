from stabcol.mesh.geo import Report as Report
