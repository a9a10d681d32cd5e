package catalog

import (
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/schema"
)

// Relayout gives a table other layouts, and leaves it its number. The session sees them at once,
// and others when the transaction commits. The caller must have locked the table exclusively.
func (s *Session) Relayout(t *schema.Table, layouts *schema.Layouts) error {
	if err := s.catalog.checkWritable(location{s.database, t.OID}); err != nil {
		return err
	}
	s.BeginChange()
	s.numbered = append(s.numbered, numbering{t.OID, &relation{kind: state.Table, number: t.Number, layouts: layouts}})
	return nil
}

// NumberOf returns a relation's number, or 0 if it has none.
func (s *Session) NumberOf(oid uint32) uint64 {
	if r := s.relation(oid); r != nil {
		return r.number
	}
	return 0
}
