"""A laboratory campaign that lives in one CSV file, with a plate of experiments a day.

    python csv_campaign.py runs.csv    add the next plate to the sheet, which may not exist yet
    python csv_campaign.py             simulate the whole campaign

Type each yield into the column `fun`, and leave it blank for a well that failed. If a setting ran
otherwise than planned, correct it in the sheet. Columns of your own do no harm. The options
--sep, --decimal and --skiprows go to pandas.read_csv.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

from sskw_opt import Integer, Optimizer, Real

SPACE = {
    "temperature": Integer(40, 120, step=5),
    "water": Real(0, 1, step=0.05),
    "ethanol": Real(0, 1, step=0.05),
    "catalyst": ["None", "Pd", "Ni"],
    "loading": Real(0.5, 5, step=0.5, when={"catalyst": ["Pd", "Ni"]}),
}
SOLVENT = LinearConstraint([0, 1, 1, 0, 0], 1, 1)
WELLS = 8
DAYS = 6
FIRST_TEMPERATURES = (60, 100, 80)  # a plate has one temperature, so the first few spread out


def read(path, skiprows=0, **dialect):
    """Only an empty cell is a gap, since "None" is a catalyst."""
    if not path.exists():
        return pd.DataFrame(columns=[*SPACE, "fun"])
    gaps = {"keep_default_na": False, "na_values": [""]}
    try:
        return pd.read_csv(path, skiprows=skiprows, **gaps, **dialect)
    except pd.errors.ParserError as error:
        error.add_note("For semicolons pass sep=';' and decimal=',', and for a title skiprows=1.")
        raise


def plan(path, skiprows=0, **dialect):
    """Report on the sheet, and append the next plate. Returns whether there is one."""
    sheet = read(path, skiprows, **dialect)
    settings = {"constraints": SOLVENT, "maximize": True, "data": sheet, "rng": 0}
    so_far = Optimizer(SPACE, **settings).result()
    yields = so_far.evaluations.fun
    if len(yields):
        print(f"{len(yields)} wells, mean yield {np.nansum(yields) / len(yields):.1f}")
        if np.isnan(yields[-WELLS:]).all():
            print("The last plate has no yields yet.")
            return False
        print(f"  best so far: {so_far.params}")
    day = len(yields) // WELLS
    if day >= DAYS:
        return False

    options = {"final_evaluations": 0}  # a last check would hold back wells of the last plate
    optimizer = Optimizer(SPACE, maxfev=(DAYS - day) * WELLS, options=options, **settings)
    early = day < len(FIRST_TEMPERATURES)
    temperature = FIRST_TEMPERATURES[day] if early else so_far.params["temperature"]
    plate = pd.DataFrame(optimizer.ask(WELLS, fixed={"temperature": temperature}))
    plate = plate.reindex(columns=sheet.columns.str.strip().str.lower())
    if path.exists() and not path.read_bytes().endswith(b"\n"):
        path.write_bytes(path.read_bytes() + b"\n")
    plate.to_csv(path, mode="a", header=not path.exists(), index=False, **dialect)
    return True


def run_plate(path, noise):
    """Stands in for a day at the bench."""
    sheet = read(path)
    plate = sheet.tail(WELLS)
    activity = plate.catalyst.map({"None": 0.3, "Pd": 1.0, "Ni": 0.7})
    dose = np.exp(-((plate.loading.fillna(3) - 3) ** 2) / 12)
    mild = np.exp(-(((plate.temperature - 85) / 40) ** 2) - ((plate.water - 0.3) / 0.5) ** 2)
    yields = 90 * activity * dose * mild + noise.normal(scale=2, size=len(plate))
    sheet.loc[plate.index, "fun"] = yields.round(1)
    sheet.to_csv(path, index=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sheet", nargs="?", type=Path)
    parser.add_argument("--sep", default=",")
    parser.add_argument("--decimal", default=".")
    parser.add_argument("--skiprows", type=int, default=0, help="lines above the header")
    parser.add_argument("--smoke", action="store_true", help="simulate two days only")
    given = parser.parse_args()
    if given.sheet is not None:
        plan(given.sheet, given.skiprows, sep=given.sep, decimal=given.decimal)
        return
    noise = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "runs.csv")
        for _ in range(2 if given.smoke else DAYS + 1):
            if plan(path):
                run_plate(path, noise)
        print(read(path).tail(WELLS).to_string(index=False))


if __name__ == "__main__":
    main()
