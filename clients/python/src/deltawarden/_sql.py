"""Names as in Spark SQL."""


def quoted(name: object) -> str:
    return "`" + str(name).replace("`", "``") + "`"


def unquoted(name: str) -> str:
    return name[1:-1].replace("``", "`") if name.startswith("`") else name
