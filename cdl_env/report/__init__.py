"""Reports. A study's page is built from its stored results alone, then shown as HTML or text."""
