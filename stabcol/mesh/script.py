from stabcol.mesh.formats.text import decoded as decoded
from stabcol.mesh.geo import read_script as read_script
