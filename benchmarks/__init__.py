"""Speed and memory, as ratios between things measured in one run. See docs/performance.md."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests"))  # for the models that both use
