package explain

import (
	"fmt"
	"slices"
	"strings"

	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/plan"
)

// A summary gathers how a statement's tables are read, and who learns what.
type summary struct {
	read   *fetch.Read
	method string
	names  []string
	// reasons say why a table is read as it is.
	reasons, tokens []string
	indexes         []string
	joins           []string // who joins, for each ranking of a join
	toS1            []string
	toS2            string
}

const ofIndex = "which index, and the padded numbers of pages and rows fetched"

// methods runs from the cheapest to the costliest.
var methods = []string{"lookup", "index", "threshold", "scan", "join", "fallback"}

// use keeps the costliest method of any access.
func (s *summary) use(method string) {
	if slices.Index(methods, method) > slices.Index(methods, s.method) {
		s.method = method
	}
}

func describe(r *fetch.Read) []fact {
	s := summary{read: r, method: "lookup", toS2: "the token, and the sizes of the runs"}
	if len(r.Accesses) == 0 {
		s.method = "insert"
	}
	for _, access := range r.Accesses {
		s.addAccess(access)
	}

	facts := []fact{newFact("Relation Name", strings.Join(s.names, ", "))}
	if p := r.Paper; p != nil && s.method != "fallback" {
		return append(facts, newFact("Method", r.Method), newFact("Algorithm", p.Algorithm), newFact("Token", p.Token), newFact("S1 Learns", p.ToS1), newFact("S2 Learns", p.ToS2))
	}
	facts = append(facts, newFact("Method", s.method))
	if s.indexes != nil {
		facts = append(facts, newFact("Index", strings.Join(s.indexes, ", ")))
	}
	if s.reasons != nil {
		facts = append(facts, newFact("Reason", strings.Join(slices.Compact(s.reasons), "; ")))
	}
	if columns := r.WholeColumns(); columns != "" {
		facts = append(facts, newFact("Columns", columns))
	}
	if s.joins != nil {
		facts = append(facts, newFact("Join", strings.Join(slices.Compact(s.joins), "; ")))
	}
	if s.tokens != nil {
		facts = append(facts, newFact("Token", strings.Join(s.tokens, "; ")))
	} else {
		s.toS2 = "nothing"
	}
	if s.method == "fallback" && s.tokens == nil && r.Cost.Rounds > 0 {
		s.toS2 = "that a fixed number of rows were fetched, but not which"
	}
	if s.indexes != nil && s.tokens == nil {
		s.toS2 = ofIndex
	} else if s.indexes != nil {
		s.toS2 += "; " + ofIndex
	}
	if s.toS1 == nil {
		s.toS1 = []string{"which table was read, or which row handles came"}
	}
	return append(facts, newFact("S1 Learns", strings.Join(slices.Compact(s.toS1), "; ")), newFact("S2 Learns", s.toS2))
}

func (s *summary) addAccess(access *plan.Access) {
	for _, source := range access.Sources {
		s.names = append(s.names, source.Table.Name)
	}
	if access.Obstacle != nil {
		s.reasons = append(s.reasons, access.Obstacle.Error())
	} else if access.Selection != nil && access.Selection.Reason != "" {
		s.reasons = append(s.reasons, access.Sources[0].Table.Name+": "+access.Selection.Reason)
	}
	if access.Index != nil && access.Index.Reason != "" {
		s.reasons = append(s.reasons, access.Index.Reason)
	}
	joined := len(access.Sources) > 1
	switch {
	case access.Obstacle != nil:
		s.use("fallback")
		s.toS1 = append(s.toS1, "which columns of a table were read, or that its rows were")
		return
	case access.Indexed():
		s.addIndex(access.Index)
		return
	case access.Selection != nil:
		s.addSelection(access)
		return
	case access.Lookups != nil:
		s.toS1 = append(s.toS1, "the row's handle, and whether its key was asked for before")
	case joined:
		s.use("join")
	case access.Rankings == nil:
		s.use("scan")
	}
	for _, ranking := range access.Rankings {
		s.addRanking(access, ranking)
	}
	for _, count := range access.Counts {
		if count.Filter != nil || count.Report != nil || joined {
			s.tokens = append(s.tokens, describeToken(access.TotalToken(count)))
			s.toS1 = append(s.toS1, "the token, but not the count or the sums")
		}
	}
	if access.Expands() {
		const size = "the join's size, padded, if the servers join"
		s.toS1 = append(s.toS1, size)
		s.toS2 += "; " + size
	}
}

func (s *summary) addIndex(index *plan.IndexRead) {
	s.use("index")
	s.indexes = append(s.indexes, index.Tree.Name)
	s.toS1 = append(s.toS1, ofIndex)
	if s.read.Direct() {
		s.toS1 = append(s.toS1, "which row handles are fetched")
	}
}

func (s *summary) addSelection(access *plan.Access) {
	filter := access.Selection.Sieved
	if filter == nil { // no row is needed
		return
	}
	s.use("scan")
	t := access.Token(nil, nil, 0)
	t.Filter = filter.Loose()
	s.tokens = append(s.tokens, describeToken(t))
	fetched := "the padded number of rows fetched, but not which"
	if s.read.Direct() {
		fetched = "which row handles are fetched"
	}
	s.toS1 = append(s.toS1, "the token, the number of passes, and "+fetched)
	s.toS2 = "the token, the sizes of the runs, the number of passes, and the padded number of rows fetched"
}

func (s *summary) addRanking(access *plan.Access, ranking *plan.Ranking) {
	t := access.Token(ranking.Filter, ranking.Keys, plan.Padded(ranking.Rows))
	s.tokens = append(s.tokens, describeToken(t))
	var fetched []string
	for _, source := range access.Sources {
		fetched = append(fetched, fmt.Sprintf("%d of %d", min(t.K, source.Rows), source.Rows))
	}
	if s.read.Direct() {
		s.toS1 = append(s.toS1, fmt.Sprintf("the token, and which %s row handles are fetched, but not their order", strings.Join(fetched, " and ")))
	} else {
		s.toS1 = append(s.toS1, fmt.Sprintf("the token, and that %s rows are fetched, but not which", strings.Join(fetched, " and ")))
	}
	s.toS1 = append(s.toS1, "the number of passes")
	s.toS2 = "the token, the sizes of the runs, and the number of passes"
	var listed bool
	if len(access.Sources) == 1 {
		listed = s.read.Lists(access.Sources[0], ranking) != nil
	} else {
		var how string
		how, listed = s.read.DescribeJoin(access, ranking)
		s.joins = append(s.joins, how)
	}
	if listed && !s.read.RanOut {
		s.use("threshold")
	} else {
		s.use("scan")
	}
	if listed {
		s.toS1 = append(s.toS1, "the halting depth")
		s.toS2 = "the token, the sizes of the runs, the number of passes, and the halting depth"
	}
}
