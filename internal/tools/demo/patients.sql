-- The example of Meng, Zhu and Kollios, "Top-k Query Processing on Encrypted
-- Databases with Strong Security Guarantees".
CREATE TABLE patients (
  name text, age integer, id integer PRIMARY KEY, trestbps integer, chol integer, thalach integer
);
INSERT INTO patients VALUES
  ('Bob', 38, 121, 110, 196, 166),
  ('Celvin', 43, 222, 120, 201, 160),
  ('David', 60, 285, 100, 248, 142),
  ('Emma', 36, 956, 120, 267, 112),
  ('Flora', 43, 756, 100, 223, 127);
