"""Users' names as Matplotlib labels."""


def label_text(name: object) -> str:
    """Matplotlib would read what lies between dollar signs as mathematics."""
    text = f"{name:.4g}" if isinstance(name, float) else "".join(filter(str.isprintable, str(name)))
    return (text if len(text) < 40 else text[:38] + "...").replace("$", r"\$")
