"""memory=sensors: both ends keep each sensor's level, and sensors send differences from it."""

from distest_cli.base.support import DIFFERENCES, GIVEN

CLASHES = {
    DIFFERENCES: {GIVEN: "{key} has an encoder of its own, and cannot take quantizer={s.quantizer}"}
}
