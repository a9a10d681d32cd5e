package enginewire

import (
	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/token"
)

// Handles is a list of rows.
type Handles []Handle

// Code implements codec.Message.
func (m *Handles) Code(c *codec.Codec) {
	codec.List(c, (*[]Handle)(m), func(h *Handle, c *codec.Codec) {
		h.Run.Code(c)
		c.Int(&h.Position)
	})
}

// KeysPage is the most values that answer a Keys with All set.
const KeysPage = 1 << 18

// Keys asks about some values of a table's unique key. KindLookUp returns their
// rows. KindFindKeys returns those that exist, or with All set the next KeysPage of
// all the values, ascending, after the one in Tags if there is one.
type Keys struct {
	Table token.ID
	Tags
	All bool
}

// Code implements codec.Message.
func (m *Keys) Code(c *codec.Codec) {
	m.Table.Code(c)
	m.code(c)
	c.Bool(&m.All)
}

// Delete marks rows as dead, and removes tags. It fails with SQLSTATE 40001 if
// another transaction has deleted one of the rows.
type Delete struct {
	Table   token.ID
	Handles Handles
	Tags    []Tags
}

// Code implements codec.Message.
func (m *Delete) Code(c *codec.Codec) {
	m.Table.Code(c)
	m.Handles.Code(c)
	codec.List(c, &m.Tags, (*Tags).code)
}

// Merge replaces runs by one with new pages for their live rows, which keep their
// handles. The old runs stay readable until KindPurge.
type Merge struct {
	Header
	Handles  Handles // by lane
	Pages    []Record
	Replaces IDs
}

// Code implements codec.Message.
func (m *Merge) Code(c *codec.Codec) {
	m.Header.Code(c)
	m.Handles.Code(c)
	codec.List(c, &m.Pages, (*Record).Code)
	m.Replaces.Code(c)
	c.Require(len(m.Handles) == m.Run.Rows)
}

// Regrouped answers KindRegroup, which puts some of a table's rows of formats 1 and 2
// into blocks. KindUngrouped lists the tables that need it.
type Regrouped struct {
	Finished bool
}

// Code implements codec.Message.
func (m *Regrouped) Code(c *codec.Codec) { c.Bool(&m.Finished) }
