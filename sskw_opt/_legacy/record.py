"""What stands in for a private class of release 0.1.0."""

from typing import Any


class Record:
    """An object's fields, without its behaviour."""

    def __init__(self, /, **fields: Any) -> None:
        vars(self).update(fields)
