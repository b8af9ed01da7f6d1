-- The publisher. The tables named `…_lines` hold the same lines that pleach imports.
CREATE TABLE authors (id int PRIMARY KEY, name text);
CREATE TABLE books (id int PRIMARY KEY, title text, sellings int, author int REFERENCES authors);
INSERT INTO authors SELECT id::int, name FROM author_lines;
INSERT INTO books SELECT id::int, title, sellings::int, w."from"::int FROM book_lines JOIN haswritten_lines w ON w."to" = id;
-- postgres_fdw reads this view, so that the join is certain to run here.
CREATE VIEW titles AS SELECT b.id, b.title, a.name FROM books b JOIN authors a ON a.id = b.author;
ANALYZE;
