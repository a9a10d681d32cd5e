package schema

// Layouts is what it takes to read rows that were stored before columns were added or
// dropped. A nil one is that of a table that has had neither. It is never changed in place.
type Layouts struct {
	// Former has the numbers of the columns in each earlier layout, oldest first.
	Former [][]int
	// Added has the columns that some of those lack, by number.
	Added map[int]Added
}

// Added describes a column that came after some rows.
type Added struct {
	Value []byte // in those rows; nil is NULL
	// Salt is random, and goes into the names of the column's pages. An ADD COLUMN that was
	// rolled back has used the same number, and its masks must not hide a second value.
	Salt int
}

// SaltBits is the length of a Salt.
const SaltBits = 46

// Current returns the number of the layout that rows are written in.
func (l *Layouts) Current() int {
	if l == nil {
		return 0
	}
	return len(l.Former)
}

// Missing returns a column's value in the rows whose layout lacks it.
func (l *Layouts) Missing(column int) []byte {
	if l == nil {
		return nil
	}
	return l.Added[column].Value
}

// Salted returns the number from which the names of a column's pages derive. Bits 0 to
// 15 have the column's own, and bit 16 is left to tell its pages apart.
func (l *Layouts) Salted(column int) int {
	if l == nil {
		return column
	}
	return l.Added[column].Salt<<17 | column
}
