package shadow

import (
	"blindrank/internal/platform/codec"
	"blindrank/internal/trusted/spill"
	"blindrank/internal/trusted/vault"
)

// A Change is what a statement did to a table.
type Change struct {
	// Edits has the updates and deletions, and then the insertions.
	Edits          *spill.List[Edit]
	Added, Removed int // versions
	// Locked has the rows that were locked, and left as they were.
	Locked *spill.List[vault.Row]
}

// An Edit is a change to one row. An insertion has no Old, and a deletion no New.
type Edit struct{ Old, New *vault.Row }

var editForm = spill.Form[Edit]{
	Code: func(e *Edit, c *codec.Codec) {
		codeVersion(&e.Old, c)
		codeVersion(&e.New, c)
	},
	Size: func(e *Edit) (bytes int) {
		for _, row := range []*vault.Row{e.Old, e.New} {
			if row != nil {
				bytes += vault.RowForm.Size(row)
			}
		}
		return bytes
	},
}

func codeVersion(row **vault.Row, c *codec.Codec) {
	present := *row != nil
	c.Bool(&present)
	if !present {
		return
	}
	if *row == nil {
		*row = new(vault.Row)
	}
	vault.RowForm.Code(*row, c)
}

func newChange(file *spill.File) Change {
	return Change{Edits: spill.NewList(file, editForm), Locked: spill.NewList(file, vault.RowForm)}
}

func (c *Change) note(e Edit) error {
	if e.Old != nil {
		c.Removed++
	}
	if e.New != nil {
		c.Added++
	}
	return c.Edits.Add(e)
}

// NewRows returns the versions that some edits add.
func NewRows(edits []Edit) (rows []vault.Row) {
	for _, e := range edits {
		if e.New != nil {
			rows = append(rows, *e.New)
		}
	}
	return rows
}

// DeleteAll makes the Change a deletion of every row, with no need of the sidecar.
func (sh *Shadow) DeleteAll() error {
	sh.Change = newChange(sh.file)
	return sh.Rows.Each(func(row vault.Row) error { return sh.note(Edit{Old: &row}) })
}
