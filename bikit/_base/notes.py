"""What a result says of itself."""


class Note(str):
    """A sentence that a reader should know before trusting a result. It is a string.

    Attributes
    ----------
    kind : str
        A short name of the trouble, such as "bottleneck". The wording may change from one release
        to the next, so a program should look at the kind.

    Examples
    --------
    >>> note = Note("There are few clusters.", kind="few_clusters")
    >>> note.kind, note.upper()
    ('few_clusters', 'THERE ARE FEW CLUSTERS.')
    """

    kind: str

    def __new__(cls, text: str, kind: str) -> "Note":
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return str(self), self.kind
