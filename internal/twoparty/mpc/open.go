package mpc

// These are all the ways in which a shared value is revealed.

// Open reveals x to both parties. After a failure it returns zeros.
func (p *Party) Open(x Bits) Bits {
	out, in := p.buffers(8 * len(x))
	for i, word := range x {
		putWord(out, i, word)
	}
	p.exchange(out, in)
	opened := make(Bits, len(x))
	if p.err != nil {
		return opened
	}
	for i, word := range x {
		opened[i] = word ^ wordAt(in, i)
	}
	return opened
}

// OpenToS1 reveals x to S1. S2 learns nothing, and gets nil.
func (p *Party) OpenToS1(x Bits) (Bits, error) {
	out, in := p.buffers(8 * len(x))
	if p.role == S2 {
		for i, word := range x {
			putWord(out, i, word)
		}
		p.send(out)
		return nil, p.err
	}
	p.recv(in)
	if p.err != nil {
		return nil, p.err
	}
	opened := make(Bits, len(x))
	for i, word := range x {
		opened[i] = word ^ wordAt(in, i)
	}
	return opened, nil
}

// OpenToS2 reveals planes to S2. S1 learns nothing, and gets zeros.
func (p *Party) OpenToS2(planes []Bits) []Bits {
	words := len(planes[0])
	message := make([]byte, 8*words*len(planes))
	opened := NewPlanes(len(planes), words)
	for j, plane := range planes {
		for i, word := range plane {
			putWord(message, j*words+i, word)
		}
	}
	p.Pass(S1, message) // S1 keeps its own share, which cancels below
	for j, plane := range planes {
		for i, word := range plane {
			opened[j][i] = word ^ wordAt(message, j*words+i)
		}
	}
	return opened
}
