-- A small shop, made up. Its dates are counted back from the day on which it is made.
CREATE TABLE categories (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
CREATE TABLE products (
    id INTEGER PRIMARY KEY, category_id INTEGER NOT NULL REFERENCES categories, name TEXT NOT NULL, price DECIMAL(8, 2) NOT NULL
);
CREATE TABLE customers (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, country TEXT NOT NULL, password_hash TEXT NOT NULL,
    created_at DATETIME NOT NULL, deleted_at DATETIME
);
CREATE TABLE orders (
    id INTEGER PRIMARY KEY, customer_id INTEGER NOT NULL REFERENCES customers,
    status TEXT NOT NULL CHECK (status IN ('placed', 'shipped', 'delivered', 'returned')),
    total DECIMAL(8, 2) NOT NULL DEFAULT 0, created_at DATETIME NOT NULL
);
CREATE TABLE order_items (
    id INTEGER PRIMARY KEY, order_id INTEGER NOT NULL REFERENCES orders, product_id INTEGER NOT NULL REFERENCES products,
    quantity INTEGER NOT NULL
);
CREATE INDEX items_by_order ON order_items (order_id);

CREATE TEMP TABLE numbers AS WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 4000) SELECT i FROM n;

INSERT INTO categories (name) VALUES ('Coffee'), ('Tea'), ('Brewing'), ('Cups');
INSERT INTO products (category_id, name, price) VALUES
    (1, 'House blend', 11.50), (1, 'Dark roast', 12.25), (1, 'Single origin', 17.75), (1, 'Decaf', 12.50),
    (2, 'Breakfast tea', 6.50), (2, 'Green tea', 8.25), (2, 'Rooibos', 5.75),
    (3, 'Hand grinder', 48.00), (3, 'Kettle', 39.50), (3, 'Paper filters', 4.25), (4, 'Mug', 14.00), (4, 'Travel cup', 22.50);

INSERT INTO customers
SELECT i,
       '["Corner","Harbour","Station","Garden","Market","River","Old Town","Hill","Park","Bridge","Campus","Canal"]' ->> (i % 12)
           || ' ' || ('["Café","Bakery","Books","Hotel","Deli","Studio","Kitchen"]' ->> (i % 7)),
       '["Germany","Japan","Germany","Brazil","Canada","Germany","Japan","Kenya","Norway"]' ->> (i * i % 83 % 9),
       hex(randomblob(16)), datetime('now', -(400 + i * 3) || ' days'), iif(i % 21 = 0, datetime('now', -i || ' days'), NULL)
FROM numbers WHERE i <= 84;

-- The square crowds them towards today, so that the shop seems to grow.
INSERT INTO orders (id, customer_id, status, created_at)
SELECT i, 1 + i * i % 1009 % 84, CASE WHEN i > 1470 THEN 'placed' WHEN i > 1400 THEN 'shipped' WHEN i % 17 = 0 THEN 'returned' ELSE 'delivered' END,
       datetime('now', -((1500 - i) * (3000 - i) / 520) || ' hours')
FROM numbers WHERE i <= 1500;

INSERT INTO order_items SELECT i, 1 + i % 1500, 1 + i * i % 997 % 12, 1 + i % 11 % 4 FROM numbers;
UPDATE orders SET total = (SELECT sum(quantity * price) FROM order_items JOIN products ON products.id = product_id WHERE order_id = orders.id);
