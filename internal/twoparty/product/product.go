// Package product adds squares, products and absolute values of shared numbers to a
// shared total. It opens nothing, and its messages depend only on the pieces' forms,
// weights and widths, and on the number of rows.
//
// A factor is much narrower than the total, and takes about one transfer for each of
// its own bits, as in SIRNN's multiplication (Rathee et al., IEEE S&P 2021; LinearOT in
// their library EzPC). Its k-bit shares are of a number whose top bit is clear, so they
// wrap round just when either has its own top bit m set. Read as signed numbers z, they give
//
//	x = z₁ + z₂ + 2^k·m₁·m₂
//
// over the integers. Multiplied out, every term is then known to one party, or is
// something of S1's times something of S2's: an [mpc.Cross].
//
//	Form       Transfers a row, for factors of k ≤ l bits
//	Plain      1
//	Absolute   3, and a comparison of k bits
//	Square     k + 1
//	Product    2k + 3
package product

import (
	"math/bits"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
)

// A Piece is a token's, with shares of its factors. The magnitude of each is under
// 2^(Width−2). Where it is not, that row's total is junk.
type Piece struct {
	Form    token.Form
	Weight  int64
	Factors []mpc.Column
}

// halfRows is how many rows of a slab each party leads in. A slab's messages then
// take longer than a flight between clouds does.
const halfRows = 8192

// Add adds some pieces to shares of a total for each row, correctly in their low width bits.
func Add(p *mpc.Party, totals []uint64, width int, pieces []Piece) {
	pieces = slices.Clone(pieces)
	for i, piece := range pieces {
		if piece.Form == token.Absolute {
			pieces[i].Factors = []mpc.Column{absolute(p, piece.Factors[0])}
		}
	}
	padded := make([]uint64, (len(totals)+63)&^63)
	p.AddCrosses(width, func(yield func([]mpc.Cross) bool) {
		for from := 0; from < len(padded); from += 2 * halfRows {
			// The leader chooses, and so sends less. Taking turns fills the link both ways.
			to := min(from+2*halfRows, len(padded))
			middle := from + (to-from)/128*64
			first := half{self: p.Role(), leader: mpc.S1, from: from, totals: padded[from:middle]}
			second := half{self: p.Role(), leader: mpc.S2, from: middle, totals: padded[middle:to]}
			if !yield(slices.Concat(first.crosses(pieces), second.crosses(pieces))) {
				return
			}
		}
	})
	for i := range totals {
		totals[i] += padded[i]
	}
}

// absolute returns |x|, as x less twice x where it is negative.
func absolute(p *mpc.Party, x mpc.Column) mpc.Column {
	negative := p.Signs(mpc.Column{Shares: x.Shares, Width: x.Width - 1})
	result := p.Where(negative, x)[0]
	for i, share := range x.Shares {
		result.Shares[i] = share - 2*result.Shares[i]
	}
	return result
}

// A half is some rows of a slab, as one party sees them.
type half struct {
	self, leader mpc.Role
	from         int
	totals       []uint64

	// The weight of the piece in hand is odd·2^shift.
	odd   uint64
	shift int
	list  []mpc.Cross
}

// A narrow is one party's share of a factor of k bits. S1 adds a bias to its own, which
// makes the factor positive, and takes it off z again.
type narrow struct {
	k       int
	bias    uint64
	r, m, z []uint64 // the share in k bits, its top bit, and its value
}

func (h *half) narrow(x mpc.Column) narrow {
	rows := len(h.totals)
	n := narrow{k: x.Width, bias: 1 << (x.Width - 2), r: make([]uint64, rows), m: make([]uint64, rows), z: make([]uint64, rows)}
	copy(n.r, x.Shares[h.from:])
	var bias uint64
	if h.self == mpc.S1 {
		bias = n.bias
	}
	for i := range n.r {
		n.r[i] += bias
		signed := int64(n.r[i]<<(64-n.k)) >> (64 - n.k)
		n.m[i], n.z[i] = uint64(signed)>>63, uint64(signed)-bias
	}
	return n
}

// crosses adds what this party knows of the pieces to the totals, and returns the rest.
func (h *half) crosses(pieces []Piece) []mpc.Cross {
	if len(h.totals) == 0 {
		return nil
	}
	for _, piece := range pieces {
		h.shift = bits.TrailingZeros64(uint64(piece.Weight))
		h.odd = uint64(piece.Weight) >> h.shift
		x := h.narrow(piece.Factors[0])
		switch piece.Form {
		case token.Square:
			h.square(x)
		case token.Product:
			h.pair(x, h.narrow(piece.Factors[1]))
		default:
			h.local(0, func(i int) uint64 { return x.z[i] })
			h.wrapped(x.m, x.k)
		}
	}
	return h.list
}

// square adds z₁² + z₂² + 2·z₁·z₂ + 2^(k+1)·m₁·m₂·(z₁ + z₂) + 2^2k·m₁·m₂.
func (h *half) square(x narrow) {
	h.local(0, func(i int) uint64 { return x.z[i] * x.z[i] })
	h.times(h.leader, x, x, 1)
	h.cross(1-h.leader, x.m, 1, x.k+1, func(i int) uint64 { return x.m[i] * x.z[i] })
	h.wrapped(x.m, 2*x.k)
}

// pair adds x·y. The narrower factor chooses.
func (h *half) pair(x, y narrow) {
	if x.k > y.k {
		x, y = y, x
	}
	h.local(0, func(i int) uint64 { return x.z[i] * y.z[i] })
	for _, chooser := range []mpc.Role{mpc.S1, mpc.S2} {
		h.times(chooser, x, y, 0)
		h.cross(chooser, y.m, 1, y.k, func(i int) uint64 { return y.m[i] * x.z[i] })
	}
	both := make([]uint64, len(x.m))
	for i := range both {
		both[i] = x.m[i] & y.m[i]
	}
	h.wrapped(both, x.k+y.k)
}

// times adds 2^shift·(the chooser's z of x + 2^k·m₁·m₂)·(the other's z of y).
func (h *half) times(chooser mpc.Role, x, y narrow, shift int) {
	h.cross(chooser, x.r, x.k-1, shift, func(i int) uint64 { return y.z[i] })
	// The top bit counts for −2^(k−1) in z, so one transfer serves both terms.
	h.cross(chooser, x.m, 1, shift+x.k-1, func(i int) uint64 { return (2*x.m[i] - 1) * y.z[i] })
	if chooser == mpc.S1 && h.self == mpc.S2 {
		h.local(shift, func(i int) uint64 { return -x.bias * y.z[i] })
	}
}

// wrapped adds 2^shift·m₁·m₂.
func (h *half) wrapped(m []uint64, shift int) {
	h.cross(h.leader, m, 1, shift, func(i int) uint64 { return m[i] })
}

// local adds 2^shift times something that this party knows.
func (h *half) local(shift int, value func(row int) uint64) {
	weight := h.odd << (h.shift + shift)
	for i := range h.totals {
		h.totals[i] += weight * value(i)
	}
}

// cross adds 2^shift times some low bits of the chooser's numbers, times the other's offer.
func (h *half) cross(chooser mpc.Role, own []uint64, count, shift int, offer func(row int) uint64) {
	if h.self != chooser {
		own = make([]uint64, len(h.totals))
		for i := range own {
			own[i] = h.odd * offer(i)
		}
	}
	h.list = append(h.list, mpc.Cross{Chooser: chooser, Bits: count, Shift: h.shift + shift, Own: own, Totals: h.totals})
}
