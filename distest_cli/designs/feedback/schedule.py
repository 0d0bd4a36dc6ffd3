"""The tuned constants of the search over rounds of feedback."""


class RoundSchedule:
    least_draws, most_draws = 256, 8192  # histories a plan
    work = 1 << 23  # draws × nodes × rounds a plan, within those limits
    gauged = 256  # histories that show how wide the posterior is before a round
    played_step = 1.3  # of the least standard errors between the nodes that plans are played on
    least_nodes, most_nodes = 64, 2048
    finest_window, widest_window = 1 / 16, 1 / 8  # of the noise, as the grid is; and of the range
    # Codewords × kinds × messages × nodes of one table, as far as few_codewords allows.
    entries = 1 << 21
    few_codewords, most_codewords = 64, 1024
    most_phases = 16
    # Noise widths within which one codeword serves; by then a bit tells under half as much.
    reach = 1.5
    first_worth = 0.5  # of a sensor in the first round, against one that is told where to look
    opening_effort = 0.25  # the later rounds make up for most of what more would gain
    cover = 2.0  # posterior widths on each side, over which a round's codewords are spread

    # --- The design that is deployed
    # Standard errors between fusion's nodes: enough for four times the sensors.
    deployed_step = 0.55
    least_deployed = 256
    # Share of the sensors in the first round, from which one round may be as good.
    mostly_first = 0.25

    # --- The codewords' scale
    pace_nodes = 256  # between which a sensor function's pace is measured
    # Share of the mean pace that a stretch gets even if readings tell nothing there.
    least_pace = 0.15
    rare = 2e-5  # the prior's mass at each end that gets no codewords of its own

    # --- The quantizers that answer a codeword
    elsewhere = 1e-3  # the chance that θ is nowhere near: far readings then say which way it lies
    faint = 1e-3  # share of its peak, below which a sampled density is mostly error
    farthest = 3.0  # window widths, beyond which a value counts as no further
    places = 48  # where a cut may first be put; a step of Lloyd's then moves it freely
    sliver = 0.1  # sigmas; a sensor function's narrower cells are its accidents
    # Shares of a message's worth that may go, to save a broadcast's bit or a whole table.
    bit_penalty, table_penalty = 0.0015, 0.01

    # --- Quiet sensors
    quiet = 1 / 48  # the noise on the unit scale, 29 dB, from which folding is as good and quicker
    fold_noise = 1 / 32  # the least in a fold. With more, its ends are more of it, and they cost
    most_folds = 256  # with up to 8 bits in a fold, a broadcast then fits in 16
    least_unfolded = 4  # sensors that are left to find θ within its fold
    most_first = 64  # of them in the first round: each has its own law, and more gain under 2%
    least_aimed = 0.5  # share of the sensors after the first round, under which that may do alone
