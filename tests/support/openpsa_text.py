"""Writes small Open-PSA files."""


def openpsa(body, formula='<basic-event name="a"/>'):
    tree = (
        f'<define-fault-tree name="t">\n<define-gate name="top">{formula}</define-gate>\n{body}\n</define-fault-tree>'
    )
    return f"<opsa-mef>\n{tree}\n</opsa-mef>"


def event(expression, name="a"):
    return f'<define-basic-event name="{name}">{expression}</define-basic-event>'


def floats(*values):
    return "".join(f'<float value="{value}"/>' for value in values)
