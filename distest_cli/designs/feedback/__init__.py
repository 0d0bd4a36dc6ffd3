"""The fusion centre broadcasts its estimate between rounds of sensors."""

from distest_cli.base.support import ANGLE, FEEDBACK, GIVEN, NETWORK, PERIOD, VECTOR

_ONE_NUMBER = "feedback needs a true value that is one number, not a vector or an angle"
_OWN_SEARCH = "feedback searches its own quantizers, and cannot go with quantizer={s.quantizer}"
CLASHES = {
    FEEDBACK: dict.fromkeys((VECTOR, ANGLE, PERIOD), _ONE_NUMBER)
    | dict.fromkeys((NETWORK, GIVEN), _OWN_SEARCH)
}
