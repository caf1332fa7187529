from typing import Any

# The routines and their arguments are described in fortran/search/rows.pyf.
def __getattr__(name: str) -> Any: ...
