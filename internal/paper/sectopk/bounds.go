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

// lookUps returns a choice for each entry from some depth on, list by list, and each other
// list: the object's score there, if that list has it, and else what otherwise gives.
// The lists must be equally long.
func (s *Session) lookUps(lists [][]Entry, from int, otherwise func(list []Entry) paillier.Ciphertext) (own []paillier.Ciphertext, choices []choice) {
	var pairs [][2]ehl.List
	for i, list := range lists {
		for _, entry := range list[from:] {
			own = append(own, entry.Score)
			for j, other := range lists {
				if j == i {
					continue
				}
				for _, candidate := range other {
					pairs = append(pairs, [2]ehl.List{entry.EHL, candidate.EHL})
				}
				choices = append(choices, choice{then: column(other, scoreOf), otherwise: otherwise(other)})
			}
		}
	}
	t, length := s.match(pairs), len(lists[0])
	for c := range choices {
		choices[c].when = t[c*length:][:length]
	}
	return own, choices
}

// SecWorst takes each list's entries at one depth, or at one batch of depths. For each,
// list by list, it returns the sum of the object's scores among them, its own included,
// and the lists they are in.
func (s *Session) SecWorst(lists [][]Entry) (worst, seen []paillier.Ciphertext) {
	own, choices := s.lookUps(lists, 0, func([]Entry) paillier.Ciphertext { return s.zero() })
	inner, others := s.key.Inner, len(lists)-1
	seen = make([]paillier.Ciphertext, len(own))
	s.each(S1, len(seen), func(e int) {
		i := e / len(lists[0])
		seen[e] = inner.Constant(twoTo(i))
		for j, c := range choices[e*others:][:others] {
			if j >= i { // the choices leave out the entry's own list
				j++
			}
			for _, t := range c.when {
				seen[e] = inner.Add(seen[e], inner.Shift(s.key.Lower(t), j))
			}
		}
	})
	return s.totals(own, s.choose(choices)), seen
}

// SecBest takes the lists down to one depth, and returns the best score of each entry
// from an earlier depth on, list by list: its own score, plus from each other list the
// object's score if that list has shown it, and the list's bottom score if not.
func (s *Session) SecBest(lists [][]Entry, from int) []paillier.Ciphertext {
	own, choices := s.lookUps(lists, from, func(list []Entry) paillier.Ciphertext { return list[len(list)-1].Score })
	return s.totals(own, s.choose(choices))
}

// SecUpdate merges the distinct items of this depth or batch, Γ, into those of all earlier
// depths, T. An object in both ends with the same state in both, so dedup, which
// is SecDedup or SecDupElim, may keep either. Bottoms has each list's last score.
func (s *Session) SecUpdate(t, gamma []Item, bottoms Column, dedup func([]Item) []Item) []Item {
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
	best := slices.Concat(s.refresh(worst[:len(t)], seen[:len(t)], bottoms), column(gamma, bestOf))

	merged := slices.Concat(t, gamma)
	for i := range merged {
		merged[i].Worst, merged[i].Best, merged[i].Seen = worst[i], best[i], seen[i]
	}
	return dedup(merged)
}

// refresh returns each object's best score: its worst, plus the bottom score of each
// list that has not shown it. A dummy's flags are all set, so its score stays −1.
func (s *Session) refresh(worst, seen []paillier.Ciphertext, bottoms Column) []paillier.Ciphertext {
	n, m := len(worst), len(bottoms.Values)
	unseen := s.p.Inverse(s.toShares(Column{seen, m})[:m]...)
	bottom := s.toShares(bottoms)[:bottoms.Width]
	total := constant(0, bottoms.Width, n)
	for j := range m {
		total = s.p.Add(total, s.p.AndEach(unseen[j], repeat(bottom, j, n)))
	}
	return s.totals(worst, s.encrypt(n, total)[0])
}
