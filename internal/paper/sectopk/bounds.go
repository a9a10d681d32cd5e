package sectopk

import (
	"math/big"
	"slices"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
)

// An Entry is the paper's encrypted item E(I): one place in a sorted list.
type Entry struct {
	EHL   ehl.List
	Score paillier.Ciphertext // weighted, and not negative
	Row   paillier.Ciphertext // an EHL is one-way, so this is what finds the row
}

// An Item is the paper's encrypted score item: all that is known of an object.
type Item struct {
	EHL         ehl.List
	Worst, Best paillier.Ciphertext
	Seen        paillier.Ciphertext // bit j says that list j has shown the object
	Row         paillier.Ciphertext
}

func worstOf(item Item) paillier.Ciphertext { return item.Worst }
func bestOf(item Item) paillier.Ciphertext  { return item.Best }
func seenOf(item Item) paillier.Ciphertext  { return item.Seen }
func rowOf(item Item) paillier.Ciphertext   { return item.Row }
func scoreOf(e Entry) paillier.Ciphertext   { return e.Score }

func column[T Item | Entry | Tuple](items []T, field func(T) paillier.Ciphertext) []paillier.Ciphertext {
	values := make([]paillier.Ciphertext, len(items))
	for i, item := range items {
		values[i] = field(item)
	}
	return values
}

// zero is a valid encryption of 0.
func (s *Session) zero() paillier.Ciphertext { return s.key.Inner.Constant(new(big.Int)) }

// totals adds to each of own its equal part of others.
func (s *Session) totals(own, others []paillier.Ciphertext) []paillier.Ciphertext {
	sums, part := slices.Clone(own), len(others)/len(own)
	s.each(S1, len(own), func(i int) {
		for _, other := range others[i*part:][:part] {
			sums[i] = s.key.Inner.Add(sums[i], other)
		}
	})
	return sums
}

// SecWorst takes each list's entry at one depth. For each it returns the sum of
// the object's scores at this depth, its own included, and the lists they are in.
func (s *Session) SecWorst(entries []Entry) (worst, seen []paillier.Ciphertext) {
	var pairs [][2]ehl.List
	var others []int
	flags := make([]paillier.Ciphertext, len(entries))
	for i, entry := range entries {
		flags[i] = s.key.Inner.Constant(twoTo(i))
		for j, other := range entries {
			if j != i {
				pairs = append(pairs, [2]ehl.List{entry.EHL, other.EHL})
				others = append(others, j)
			}
		}
	}
	t := s.match(pairs)
	gather := func(values []paillier.Ciphertext) []paillier.Ciphertext {
		var choices []choice
		for pair, j := range others {
			choices = append(choices, choice{t[pair : pair+1], values[j : j+1], s.zero()})
		}
		return s.totals(values, s.choose(choices))
	}
	return gather(column(entries, scoreOf)), gather(flags)
}

// SecBest takes the lists down to one depth, and returns the best score of each
// one's last entry: its own score, plus from each other list the object's score
// if that list has shown it, and the list's bottom score if not.
func (s *Session) SecBest(lists [][]Entry) []paillier.Ciphertext {
	depth := len(lists[0])
	var pairs [][2]ehl.List
	var choices []choice
	var own []paillier.Ciphertext
	for i, list := range lists {
		last := list[depth-1]
		own = append(own, last.Score)
		for j, other := range lists {
			if j == i {
				continue
			}
			for _, entry := range other {
				pairs = append(pairs, [2]ehl.List{last.EHL, entry.EHL})
			}
			choices = append(choices, choice{then: column(other, scoreOf), otherwise: other[depth-1].Score})
		}
	}
	t := s.match(pairs)
	for c := range choices {
		choices[c].when = t[c*depth:][:depth]
	}
	return s.totals(own, s.choose(choices))
}

// SecUpdate merges the distinct items of this depth, Γ, into those of all earlier
// depths, T. An object in both ends with the same state in both, so dedup, which
// is SecDedup or SecDupElim, may keep either. Falls says how far each list's
// bottom score has fallen at this depth.
func (s *Session) SecUpdate(t, gamma []Item, falls Column, dedup func([]Item) []Item) []Item {
	var pairs [][2]ehl.List
	for _, fresh := range gamma {
		for _, old := range t {
			pairs = append(pairs, [2]ehl.List{fresh.EHL, old.EHL})
		}
	}
	matches := s.match(pairs)
	byOld := make([][]paillier.Layered, len(t))
	for pair, match := range matches {
		byOld[pair%len(t)] = append(byOld[pair%len(t)], match)
	}
	// Each side adds what the other knew.
	merge := func(field func(Item) paillier.Ciphertext) []paillier.Ciphertext {
		var choices []choice
		olds, news := column(t, field), column(gamma, field)
		for j := range t {
			choices = append(choices, choice{byOld[j], news, s.zero()})
		}
		for i := range gamma {
			choices = append(choices, choice{matches[i*len(t):][:len(t)], olds, s.zero()})
		}
		return s.totals(slices.Concat(olds, news), s.choose(choices))
	}
	worst, seen := merge(worstOf), merge(seenOf)
	best := slices.Concat(s.refresh(t, falls), column(gamma, bestOf))

	merged := slices.Concat(t, gamma)
	for i := range merged {
		merged[i].Worst, merged[i].Best, merged[i].Seen = worst[i], best[i], seen[i]
	}
	return dedup(merged)
}

// refresh lowers every best score by the fall of each list that had not shown
// the object. If the list shows it now, its score there is the new bottom, so
// the result is right all the same.
func (s *Session) refresh(t []Item, falls Column) []paillier.Ciphertext {
	n, m := len(t), len(falls.Values)
	unseen := s.p.Inverse(s.toShares(Column{column(t, seenOf), m})[:m]...)
	fall := s.toShares(falls)[:falls.Width]
	total := constant(0, falls.Width, n)
	for j := range m {
		total = s.p.Add(total, s.p.AndEach(unseen[j], repeat(fall, j, n)))
	}
	best := s.encrypt(n, total)[0]
	s.each(S1, n, func(i int) { best[i] = s.key.Inner.Sub(t[i].Best, best[i]) })
	return best
}
