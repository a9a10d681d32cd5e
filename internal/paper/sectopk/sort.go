package sectopk

import (
	"slices"

	"blindrank/internal/paper/paillier"
)

// The paper takes these two from other work, as black boxes. Here they mask
// their inputs into shares and run circuits, so neither server sees a value, a
// difference or an order.

// EncSort sorts a table of one or more rows by its first keys columns, highest
// first. Ties fall in an order that neither server knows. S1 gets new encryptions.
func (s *Session) EncSort(keys int, table ...Column) []Column {
	n := len(table[0].Values)
	var numbers []number
	for _, column := range table {
		numbers = append(numbers, s.toShares(column))
	}
	planes := s.p.Shuffle(n).Apply(slices.Concat(numbers...))
	var key number
	for _, x := range numbers[:keys] {
		key = slices.Concat(planes[len(key):][:len(x)], key)
	}
	order, _ := s.p.Sort(s.p.Inverse(key...), n)
	planes = order.Apply(planes)
	sorted := make([]Column, len(table))
	for i, x := range numbers {
		sorted[i], planes = s.toColumn(planes[:len(x)], n), planes[len(x):]
	}
	return sorted
}

// EncCompare tells both servers whether a is at least each of one or more
// others, but not which of them it falls short of.
func (s *Session) EncCompare(a paillier.Ciphertext, others Column) bool {
	n := len(others.Values)
	x := s.toShares(Column{append(others.Values[:n:n], a), others.Width})
	return reaches(s.p, take(x, n, 1), greatest(s.p, take(x, 0, n), n))
}
