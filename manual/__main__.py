"""Write the reference, and the outputs and pictures of the examples: ``python -m manual [PAGE ...]``."""

import sys
from pathlib import Path

from . import PAGES, ROOT, examples, reference

(ROOT / "docs/api.md").write_text(reference.page())
for page in filter(examples.has_examples, [Path(each).resolve() for each in sys.argv[1:]] or PAGES):
    examples.rewrite(page)
    print(f"Wrote {page.name}", flush=True)
