"""Adds what is new to the records in tests/compatibility. It removes and rewrites nothing."""

import json
import subprocess

import volsmith
from tests.compatibility.public_interface import facts
from tests.compatibility.test_public_interface import RECORD
from tests.compatibility.test_saved_surfaces import SAVED, answers
from volsmith.wire.calibrations import FORMAT_VERSION

PROTOS = RECORD.with_name("protos.binpb")


def record_interface() -> None:
    recorded = RECORD.read_text().splitlines() if RECORD.exists() else []
    RECORD.write_text("".join(f"{line}\n" for line in sorted({*recorded, *facts()})))


def record_protos() -> None:
    if PROTOS.exists():
        subprocess.run(["buf", "breaking", "--against", PROTOS], check=True)
    subprocess.run(["buf", "build", "--exclude-source-info", "-o", PROTOS], check=True)


def record_surfaces() -> None:
    folder = SAVED / f"format-{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    index = folder / "answers.json"
    known = json.loads(index.read_text()) if index.exists() else {}
    chain = volsmith.simulate_stock(expiries=4, strikes=9, disclose=True).chain
    files = {f"surface-{model}.pb": model for model in volsmith.MODEL_NAMES}
    for name, model in (files | {"surface-spline.json": "spline"}).items():
        if name not in known:
            surface = volsmith.fit(chain, model)
            surface.save(folder / name)
            known[name] = answers(surface)
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in known.items())
    index.write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    record_protos()
    record_interface()
    record_surfaces()
