"""`denoise` on pictures, volumes and a cube with Gaussian noise added, and never told its level.

python benchmarks/denoising.py DATA
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from measure import header, psnr, row, timed
from PIL import Image

import tensormend as tm


def figures(truth: np.ndarray, level: float | np.ndarray, peak: float, missing: float = 0) -> list[float]:
    rng = np.random.default_rng(0)
    noisy = (truth + level * rng.standard_normal(truth.shape)).astype(np.float32)
    seconds, result = timed(partial(tm.denoise, noisy, gaps=rng.random(truth.shape) < missing))
    filling = timed(partial(tm.complete, truth, gaps=rng.random(truth.shape) < 0.8))[0] if peak == 255 else np.nan
    return [np.mean(level), np.mean(result.noise), psnr(result.data.clip(0, peak), truth, peak), seconds, filling]


def main(folder: Path) -> None:
    def array(name: str, key: str = "data") -> np.ndarray:
        return np.load(folder / f"{name}.npz")[key].astype(np.float32)

    greys = [array("benchmarks/set12", f"im{number:02}") for number in range(1, 8)]
    photos = [np.asarray(Image.open(folder / f"images/{name}.png"), np.float32) for name in ("airplane", "sailboat")]
    cube, head = array("volumes/jasper-ridge"), array("volumes/mri-t1")[60:124, 64:192, 40:168]
    by_band = cube.max() * np.random.default_rng(1).uniform(0.02, 0.1, cube.shape[2])
    cases = {
        **{f"Set12's seven of 256×256, σ = {level}": [(x, level, 255) for x in greys] for level in (0, 10, 25, 50)},
        "the same, σ = 25, 30 % missing": [(x, 25, 255, 0.3) for x in greys],
        "two colour photos, σ = 25": [(x, 25, 255) for x in photos],
        "head scan, σ = 6 % of the peak": [(head, 0.06 * head.max(), head.max() + 1e-3)],
        "Jasper Ridge, σ = 2 to 10 % by band": [(cube, by_band, cube.max())],
    }
    figures(photos[0][:128, :128], 25, 255)  # compiles
    header(["data", "level", "found", "PSNR", "seconds", "seconds to fill 80 %"])
    for name, jobs in cases.items():
        means = np.mean([figures(*job) for job in jobs], 0)
        row(
            name,
            *(
                format(x, spec) * bool(np.isfinite(x))
                for x, spec in zip(means, (".3g", ".3g", ".2f", ".2f", ".2f"), strict=True)
            ),
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
