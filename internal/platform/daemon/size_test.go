package daemon

import "testing"

func TestSizes(t *testing.T) {
	for text, want := range map[string]size{"4096": 4096, "700kB": 700 << 10, "1GB": 1 << 30, "1.5GiB": 3 << 29} {
		var got size
		if err := got.Set(text); err != nil || got != want {
			t.Errorf("%s is %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "0", "-1", "much", "1e30", "NaN", "4 apples"} {
		if new(size).Set(text) == nil {
			t.Errorf("%q was taken", text)
		}
	}
}
