package seal

// JoinSeed is what the keys of all secjoin indexes are derived from, so that
// tables indexed at different times can be joined.
func (k *Keys) JoinSeed() [32]byte { return [32]byte(k.derive("secjoin")) }
