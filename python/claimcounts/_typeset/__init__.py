"""Tables and blocks of text, set for a terminal or as HTML. Nothing here knows of claims."""
