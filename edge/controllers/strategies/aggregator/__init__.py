"""The parts of the strategy `aggregator`: its ceiling, programme, quotes and ledger."""
