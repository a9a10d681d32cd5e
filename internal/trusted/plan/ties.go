package plan

// A TieBreak is a sort key to add to a statement, which keeps rows that tie in
// the order in which the sidecar was handed them.
type TieBreak struct {
	At    int // an offset in the statement's text
	Place Place
	// Relations has those whose rows' positions make up the key. With none, the key
	// is the order in which rows reach the SELECT.
	Relations []int
}

// A Place is where a TieBreak stands among a SELECT's own sort keys.
type Place int

// The places. A SELECT that gets an OnlyKey has no ORDER BY.
const (
	LastKey Place = iota
	FirstKey
	OnlyKey
)

// TieOrder returns the sources whose rows decide a tie between two of the join's,
// most significant first.
func (j *Join) TieOrder() []int {
	root := j.root()
	order := []int{root.index}
	if !j.Expands() {
		return order
	}
	for _, source := range j.Sources {
		if source != root {
			order = append(order, source.index)
		}
	}
	return order
}
