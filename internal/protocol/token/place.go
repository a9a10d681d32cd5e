package token

// Every row has a priority, which is random and fixed. Of two rows that tie in a
// ranking's keys, that with the greater priority comes first.
const (
	// PriorityBits is the width of a priority.
	PriorityBits = 24
	// LaneBits holds a row's lane in its segment.
	LaneBits = 20
	// LaneShift is where a list's entry has its row's lane in the segment. The bit
	// between is clear, as a comparison of priorities needs one for the sign.
	LaneShift = PriorityBits + 1
	// PlaceBits is the width of a priority and a lane together.
	PlaceBits = LaneShift + LaneBits
)

// Places is the page whose cells hold each row's priority, and in a sorted list also
// its lane. A run that is not Placed stores none: S1's shares are zero, and S2's
// masks are the priorities. S2 never learns who won, so they tell it nothing.
var Places = Page{ID: ID{15: 1}}

// Place returns the sum that reads that many low bits of a table's Places.
func Place(table, width int) Sum {
	return Sum{Terms: []Addend{{Table: table, Page: Places, Weight: 1}}, Width: width}
}
