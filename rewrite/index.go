package rewrite

import "blindrank/internal/trusted/plan"

// indexRead returns how a B-tree could find the rows of a table that pass some conjuncts, or nil.
func (s *scope) indexRead(source *plan.Source, conjuncts []conjunct) *plan.IndexRead { return nil }

// indexRanking returns how a B-tree could find the first rows of a SELECT of one table, or nil.
func (s *scope) indexRanking() *plan.IndexRead { return nil }
