"""Array types and forms that every layer shares. It needs numpy alone."""
