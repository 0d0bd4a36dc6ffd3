"""The summary of a simulated design: its errors away from the training point."""

from matplotlib.axes import Axes

from distest_cli.base.settings import Settings
from distest_cli.models.design import Tables
from distest_cli.plots.summary import against_sensors, error_bars, mse_lines


def draw_mismatch(left: Axes, right: Axes, tables: Tables, settings: Settings) -> None:
    if settings.design.is_users and len(settings.eval_sensors) == 1:
        error_bars(left, tables["metrics"], "Error")
    else:
        title = f"Other sensor counts (trained for {settings.k_s})"
        against_sensors(left, tables["metrics"], title)
    mse_lines(right, tables["mismatch"], "snr_db")
    trained = "noiseless" if settings.snr_db is None else f"at {settings.snr_db:g} dB"
    if settings.robust.snr_db:
        trained = "for {:g} to {:g} dB".format(*settings.robust.snr_db)
    title = f"Other SNRs, $K$ = {settings.k_f} (trained {trained})"
    right.set(xlabel="Test SNR (dB)", title=title)
