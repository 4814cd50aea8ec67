"""How large an input may be. The manual states these; together they bound a reader's memory."""

MAX_MODEL = 32 << 20
"""Characters in a model or costs file, after decompression."""

MAX_ELEMENTS = 1_000_000
"""XML elements in a model, and attributes of one XES event or trace."""

MAX_DEPTH = 200
"""Nesting of XML elements, and of a process tree."""

MAX_LINE = 8 << 20
"""Characters in a line, a CSV record, a JSON object, an XML tag or a message."""

MAX_FIELD = 10_000
"""Characters in a case id, activity, time or event id. Other columns may fill the line."""

MAX_WORKBOOK_PARTS = 128 << 20
"""Bytes in the parts of a workbook that are held whole: all but its sheets."""

MAX_ATTRIBUTES = 100
"""Attributes that are carried with one event."""

MAX_ATTRIBUTE = 256
"""Characters of an attribute's value that are carried. A longer value is cut."""
